#!/bin/sh
# How the files here were made from study.vcf and sexes.txt, by PLINK 1.90b6.26 and 2.00a3.5.
set -e
plink2 --vcf study.vcf --update-sex sexes.txt --make-pgen --out two
plink2 --pfile two --freq --export Av --out two
plink2 --pfile two --export A include-alt --out two
plink2 --pfile two --export vcf vcf-dosage=DS-force --out dosages
plink2 --pfile two --max-alleles 2 --make-bed --out two_biallelic
plink1.9 --bfile two_biallelic --make-bed --out one
plink1.9 --bfile one --recode A-transpose --out one
plink1.9 --bfile one --recode A --out one
plink1.9 --bfile one --recode AD include-alt --out dominance
rm -f ./*.log ./*.nosex
